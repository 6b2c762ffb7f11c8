<ForceField>
  <Info>
    <Reference>Open Force Field 2.2.1 (Sage) with AM1-BCC charges, by the Open Force Field Initiative, under CC BY 4.0; converted to OpenMM's format. Boothroyd et al., J. Chem. Theory Comput. 19, 3251 (2023).</Reference>
  </Info>
  <AtomTypes>
    <Type name="cyclohexane-C1" element="C" mass="12.01078" class="cyclohexane-C1" />
    <Type name="cyclohexane-H7" element="H" mass="1.007947" class="cyclohexane-H7" />
  </AtomTypes>
  <Residues>
    <Residue name="CHX">
      <Atom name="C1" type="cyclohexane-C1" />
      <Atom name="C2" type="cyclohexane-C1" />
      <Atom name="C3" type="cyclohexane-C1" />
      <Atom name="C4" type="cyclohexane-C1" />
      <Atom name="C5" type="cyclohexane-C1" />
      <Atom name="C6" type="cyclohexane-C1" />
      <Atom name="H7" type="cyclohexane-H7" />
      <Atom name="H8" type="cyclohexane-H7" />
      <Atom name="H9" type="cyclohexane-H7" />
      <Atom name="H10" type="cyclohexane-H7" />
      <Atom name="H11" type="cyclohexane-H7" />
      <Atom name="H12" type="cyclohexane-H7" />
      <Atom name="H13" type="cyclohexane-H7" />
      <Atom name="H14" type="cyclohexane-H7" />
      <Atom name="H15" type="cyclohexane-H7" />
      <Atom name="H16" type="cyclohexane-H7" />
      <Atom name="H17" type="cyclohexane-H7" />
      <Atom name="H18" type="cyclohexane-H7" />
      <Bond atomName1="C1" atomName2="C2" />
      <Bond atomName1="C2" atomName2="C3" />
      <Bond atomName1="C3" atomName2="C4" />
      <Bond atomName1="C4" atomName2="C5" />
      <Bond atomName1="C5" atomName2="C6" />
      <Bond atomName1="C6" atomName2="C1" />
      <Bond atomName1="C1" atomName2="H7" />
      <Bond atomName1="C1" atomName2="H8" />
      <Bond atomName1="C2" atomName2="H9" />
      <Bond atomName1="C2" atomName2="H10" />
      <Bond atomName1="C3" atomName2="H11" />
      <Bond atomName1="C3" atomName2="H12" />
      <Bond atomName1="C4" atomName2="H13" />
      <Bond atomName1="C4" atomName2="H14" />
      <Bond atomName1="C5" atomName2="H15" />
      <Bond atomName1="C5" atomName2="H16" />
      <Bond atomName1="C6" atomName2="H17" />
      <Bond atomName1="C6" atomName2="H18" />
    </Residue>
  </Residues>
  <HarmonicBondForce>
    <Bond type1="cyclohexane-C1" type2="cyclohexane-C1" length="0.153368219" k="180110.9017" />
    <Bond type1="cyclohexane-C1" type2="cyclohexane-H7" length="0.1093978892" k="299455.7843" />
  </HarmonicBondForce>
  <HarmonicAngleForce>
    <Angle type1="cyclohexane-C1" type2="cyclohexane-C1" type3="cyclohexane-C1" angle="1.918831996" k="559.2803824" />
    <Angle type1="cyclohexane-C1" type2="cyclohexane-C1" type3="cyclohexane-H7" angle="1.918831996" k="559.2803824" />
    <Angle type1="cyclohexane-H7" type2="cyclohexane-C1" type3="cyclohexane-H7" angle="1.890878968" k="306.8186246" />
  </HarmonicAngleForce>
  <PeriodicTorsionForce>
    <Proper type1="cyclohexane-C1" type2="cyclohexane-C1" type3="cyclohexane-C1" type4="cyclohexane-C1" periodicity1="1" phase1="3.141592654" k1="4.078222571" periodicity2="2" phase2="3.141592654" k2="0.9219806175" periodicity3="3" phase3="0" k3="1.772997089" />
    <Proper type1="cyclohexane-C1" type2="cyclohexane-C1" type3="cyclohexane-C1" type4="cyclohexane-H7" periodicity1="3" phase1="0" k1="0.371303672" />
    <Proper type1="cyclohexane-H7" type2="cyclohexane-C1" type3="cyclohexane-C1" type4="cyclohexane-H7" periodicity1="3" phase1="0" k1="1.000140785" />
  </PeriodicTorsionForce>
  <NonbondedForce coulomb14scale="0.8333333333" lj14scale="0.5">
    <Atom type="cyclohexane-C1" charge="-0.0764" sigma="0.3379531762" epsilon="0.4553891161" />
    <Atom type="cyclohexane-H7" charge="0.0382" sigma="0.2644543413" epsilon="0.06602135608" />
  </NonbondedForce>
</ForceField>
